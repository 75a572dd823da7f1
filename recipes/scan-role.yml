# The role under which a pipeline scans. `noon-lockdown manual scan` has the command.
AWSTemplateFormatVersion: '2010-09-09'
Description: Lets a pipeline ask noon-lockdown's ledger whose a key is

Parameters:
  Provider:
    Type: String
    Default: token.actions.githubusercontent.com
    Description: An OIDC provider that this account already has, such as gitlab.com
  Subject:
    Type: CommaDelimitedList
    Description: >-
      Which pipelines, for branches and tags. On GitHub repo:OWNER/NAME:ref:*,repo:OWNER@*/NAME@*:ref:*
      and on GitLab project_path:GROUP/NAME:ref_type:*
  Stage:
    Type: String
    Default: prod

Resources:
  Role:
    Type: AWS::IAM::Role
    Properties:
      # As text, since a condition's name depends on the provider.
      AssumeRolePolicyDocument:
        Fn::Sub:
          - >-
            {"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": "sts:AssumeRoleWithWebIdentity",
            "Principal": {"Federated": "arn:${AWS::Partition}:iam::${AWS::AccountId}:oidc-provider/${Provider}"},
            "Condition": {"StringEquals": {"${Provider}:aud": "sts.amazonaws.com"}, "StringLike": {"${Provider}:sub": ["${Subjects}"]}}}]}
          - Subjects: { 'Fn::Join': ['", "', { Ref: Subject }] }
      Policies:
        - PolicyName: scan
          PolicyDocument:
            Version: '2012-10-17'
            Statement:
              - Effect: Allow
                Action: [dynamodb:BatchGetItem]
                Resource:
                  Fn::Sub: arn:${AWS::Partition}:dynamodb:${AWS::Region}:${AWS::AccountId}:table/noon-lockdown-${Stage}-ledger
                Condition:
                  ForAllValues:StringLike:
                    dynamodb:LeadingKeys: ['key#*', 'keyId#*', 'state#*']

Outputs:
  RoleArn:
    Value: { 'Fn::GetAtt': [Role, Arn] }
