# Deploy this where the alarms are. `noon-lockdown manual triggers` has the command.
AWSTemplateFormatVersion: '2010-09-09'
Description: Forwards alarms to the region and account of a noon-lockdown stack

Parameters:
  Sources:
    Type: CommaDelimitedList
    Description: The ARNs that the policy's triggers name here, without any *
  StackBusArn:
    Type: String
    Description: The default bus where the stack is, as arn:aws:events:REGION:ACCOUNT:event-bus/default

Resources:
  Role:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Effect: Allow
            Principal: { Service: events.amazonaws.com }
            Action: sts:AssumeRole
            Condition:
              StringEquals: { aws:SourceAccount: { Ref: 'AWS::AccountId' } }
      Policies:
        - PolicyName: forward
          PolicyDocument:
            Version: '2012-10-17'
            Statement:
              - { Effect: Allow, Action: [events:PutEvents], Resource: { Ref: StackBusArn } }
  Rule:
    Type: AWS::Events::Rule
    Properties:
      State: ENABLED
      EventPattern:
        source: [aws.cloudwatch, aws.securityhub]
        # For a trigger that ends in *, write [{ prefix: 'arn:aws:cloudwatch:...:alarm:noon-' }] here.
        resources: { Ref: Sources }
      Targets:
        - Id: noon-lockdown
          Arn: { Ref: StackBusArn }
          RoleArn: { 'Fn::GetAtt': [Role, Arn] }
